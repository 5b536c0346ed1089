bench_include = include_directories('.')
workload_deps = [
  ucfs_dep, access_log_dep, dependency('zlib'), cc.find_library('m', required: false)]
workload_dep = declare_dependency(
  link_with: static_library('workload',
    'workload/content.c', 'workload/latency.c', 'workload/logs.c', 'workload/synthetic.c',
    'workload/trace.c', 'workload/util.c',
    dependencies: workload_deps),
  include_directories: bench_include,
  dependencies: workload_deps)

executable('ucfs-bench',
  'replay/main.c', 'replay/meter.c', 'replay/options.c', 'replay/replay.c', 'replay/report.c',
  'replay/scratch.c',
  'stores/files.c', 'stores/io.c', 'stores/library.c', 'stores/slots.c', 'stores/stream.c',
  dependencies: [workload_dep, dependency('jansson')],
  install: true)

# The rest serves suite.py, and is not installed.
executable('bench-probe', 'rigs/probe.c', 'rigs/probe_library.c', 'rigs/probe_mount.c',
  dependencies: workload_dep)
executable('bench-floor', 'rigs/floor.c', 'rigs/serve.c',
  dependencies: [workload_dep, dependency('fuse3')])
executable('bench-seek-disk', 'rigs/seek_disk.c', 'rigs/serve.c',
  dependencies: [workload_dep, dependency('fuse3')])

bench_libevent = dependency('libevent', required: get_option('tests'))
if bench_libevent.found()
  executable('bench-http', 'rigs/http_load.c', dependencies: [workload_dep, bench_libevent])
endif
