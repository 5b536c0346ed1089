# Target name: what it needs besides the library. `run`, in this folder, builds and runs them.
fuzz_targets = {
  'access_log': access_log_dep,
  'cluster': [],
  'journal': [],
  'proxy_file': declare_dependency(sources: '../../lib/cache/recognise.c'),
  'superblock': [],
}

foreach name, extra : fuzz_targets
  source = 'fuzz_@0@.c'.format(name)
  if get_option('c_args').contains('-fsanitize=fuzzer-no-link')
    executable('fuzz_' + name, source,
      dependencies: [ucfs_private_dep, extra], link_args: '-fsanitize=fuzzer')
  else
    # Other builds only compile them, so that they keep up with the code.
    static_library('fuzz_' + name, source, dependencies: [ucfs_private_dep, extra])
  endif
endforeach
