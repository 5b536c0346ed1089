# These serve suite.py, and are not installed.
executable('bench-probe', 'rigs/probe.c', 'rigs/probe_library.c', 'rigs/probe_mount.c',
  dependencies: workload_dep)
executable('bench-floor', 'rigs/floor.c', 'rigs/serve.c',
  dependencies: [workload_dep, dependency('fuse3')])
executable('bench-seek-disk', 'rigs/seek_disk.c', 'rigs/serve.c',
  dependencies: [workload_dep, dependency('fuse3')])
executable('bench-download',
  'rigs/download_load.c', 'rigs/download_origin.c', 'rigs/download_wire.c',
  dependencies: [workload_dep, dependency('threads')])

bench_libevent = dependency('libevent', required: get_option('tests'))
if bench_libevent.found()
  executable('bench-http', 'rigs/http_load.c', dependencies: [workload_dep, bench_libevent])
endif
