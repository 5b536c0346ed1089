executable('ucfs',
  'catalogue.c', 'collocate.c', 'feed.c', 'hints.c', 'loop.c', 'ls.c', 'main.c', 'map.c', 'object.c',
  'pairing.c', 'recent.c', 'restart.c', 'rm.c', 'run.c', 'stats.c', 'tail.c', 'text.c', 'top.c',
  'transfer.c', 'url.c', 'volume.c', 'walk.c',
  c_args: [
    '-DUCFS_BINDIR="@0@"'.format(get_option('bindir')),
    '-DUCFS_LIBDIR="@0@"'.format(get_option('libdir')),
    '-DUCFS_FULL_LIBDIR="@0@"'.format(get_option('prefix') / get_option('libdir')),
  ],
  dependencies: [access_log_dep, ucfs_dep, dependency('jansson'), dependency('libxxhash')],
  install: true)

install_data('ucfs.bash',
  rename: 'ucfs', install_dir: get_option('datadir') / 'bash-completion/completions')
