fuse_dep = dependency('fuse3', version: '>= 3.14')

executable('mount.ucfs',
  'background.c', 'block.c', 'claims.c', 'command.c', 'connection.c', 'dirsync.c', 'guard.c',
  'kernel.c', 'log.c', 'loop.c', 'main.c', 'mountpoint.c', 'namespace.c',
  'notifier.c', 'op_attributes.c', 'op_data.c', 'op_door.c', 'op_feed.c', 'op_names.c', 'open.c',
  'options.c', 'remount.c', 'session.c', 'source.c', 'workers.c',
  dependencies: [clients_dep, fuse_dep],
  install: true, install_dir: get_option('sbindir'))

executable('umount.fuse.ucfs', 'log.c', 'mountpoint.c', 'namespace.c', 'umount.c',
  dependencies: ucfs_dep,
  install: true, install_dir: get_option('sbindir'))
