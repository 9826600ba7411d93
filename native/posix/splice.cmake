target_sources(sockpeek PRIVATE
  native/splice_glue.cc
  native/posix/connect.cc
  native/posix/epoll_splicer.cc
  native/posix/kernel_checks.cc
  native/posix/pipe_pool.cc
  native/posix/pump.cc)
