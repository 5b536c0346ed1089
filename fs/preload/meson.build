# It defines open64() and its like as second names, so off_t must have one size. Before glibc 2.36,
# which added arc4random(), dlsym(RTLD_NEXT) gives a function's oldest version. And it is loaded into
# programs that have no sanitizer.
if cc.sizeof('long') == 8 and cc.has_function('arc4random')
  preload = shared_module('ucfs-preload',
    'by_descriptor.c', 'by_path.c', 'channel.c', 'directories.c', 'drafts.c', 'escape.c', 'files.c',
    'open.c', 'paths.c', 'process.c', 'session.c', 'targets.c',
    'wrap_descriptors.c', 'wrap_paths.c', 'wrap_process.c',
    dependencies: [protocol_dep, dependency('threads')],
    gnu_symbol_visibility: 'hidden',
    link_args: ['-Wl,-Bsymbolic-functions', '-Wl,-z,now', '-Wl,--no-undefined'],
    override_options: ['b_sanitize=none'],
    install: true)
else
  warning('libucfs-preload.so needs a 64-bit machine and glibc 2.36, so ucfs run will not work')
endif
