# The rigs in tests/bench use the workload too.
workload_deps = [
  ucfs_dep, access_log_dep, dependency('zlib'), cc.find_library('m', required: false)]
workload_dep = declare_dependency(
  link_with: static_library('workload',
    'workload/content.c', 'workload/downloads.c', 'workload/latency.c', 'workload/logs.c',
    'workload/synthetic.c', 'workload/trace.c', 'workload/util.c',
    dependencies: workload_deps),
  include_directories: include_directories('.'),
  dependencies: workload_deps)

executable('ucfs-bench',
  'replay/main.c', 'replay/meter.c', 'replay/options.c', 'replay/replay.c', 'replay/report.c',
  'replay/scratch.c',
  'stores/chunks.c', 'stores/files.c', 'stores/io.c', 'stores/library.c', 'stores/slots.c',
  'stores/stream.c',
  dependencies: [workload_dep, dependency('jansson')],
  install: true)
