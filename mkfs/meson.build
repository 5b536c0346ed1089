executable('mkfs.ucfs', 'mkfs.c', 'say.c',
  dependencies: ucfs_private_dep, install: true, install_dir: get_option('sbindir'))
