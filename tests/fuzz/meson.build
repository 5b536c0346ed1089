scratch_dep = declare_dependency(
  link_with: static_library('scratch', 'scratch.c', dependencies: ucfs_private_dep),
  link_args: '-Wl,--wrap=random_u64')

# Target name: what it needs besides the library. `run`, in this folder, builds and runs them.
fuzz_targets = {
  'access_log': access_log_dep,
  'client': [scratch_dep, bare_client_dep],
  'cluster': [],
  'hints': scratch_dep,
  'journal': [],
  'options': declare_dependency(
    sources: '../../fs/mount/options.c', include_directories: '../../fs/mount'),
  'proxy_file': [],
  'snapshot': [],
  'superblock': [],
  'volume': scratch_dep,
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
