executable('ucfs',
  'catalogue.c', 'collocate.c', 'hints.c', 'loop.c', 'ls.c', 'main.c', 'map.c', 'object.c',
  'pairing.c', 'recent.c', 'rm.c', 'stats.c', 'tail.c', 'text.c', 'top.c', 'transfer.c', 'url.c',
  'volume.c', 'walk.c', 'watch.c',
  dependencies: [access_log_dep, ucfs_dep, dependency('jansson'), dependency('libxxhash')],
  install: true)

install_data('ucfs.bash',
  rename: 'ucfs', install_dir: get_option('datadir') / 'bash-completion/completions')
