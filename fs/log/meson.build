# Reads access logs, for `ucfs hints` and ucfs-bench.
access_log_dep = declare_dependency(
  link_with: static_library('access_log', 'access_log.c', 'log_reader.c',
    include_directories: public_include),
  include_directories: include_directories('.'))
