# Not installed as programs. The tests also build them against an installed library.
executable('hello', 'hello.c', dependencies: ucfs_dep)

libevent = dependency('libevent', required: false)
if libevent.found()
  executable('proxy', 'proxy.c', 'proxy_cache.c', 'http_rules.c', dependencies: [ucfs_dep, libevent])
endif
