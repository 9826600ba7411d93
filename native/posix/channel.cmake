target_sources(sockpeek PRIVATE native/channel_glue.cc native/posix/unix_channel.cc)
