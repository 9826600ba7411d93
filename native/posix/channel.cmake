target_sources(sockpeek PRIVATE native/channel_glue.cc)
