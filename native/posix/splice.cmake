target_sources(sockpeek PRIVATE native/no_splice.cc)
