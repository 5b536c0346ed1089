fuse_dep = dependency('fuse3', version: '>= 3.14')

executable('mount.ucfs',
  'abort.c', 'background.c', 'block.c', 'claims.c', 'command.c', 'connection.c', 'daemon.c',
  'dirsync.c', 'fatal.c', 'handover.c', 'handshake.c', 'keeper.c', 'kernel.c', 'launch.c',
  'log.c', 'loop.c', 'lost.c', 'main.c', 'mountpoint.c', 'namespace.c', 'notifier.c',
  'op_attributes.c', 'op_data.c', 'op_door.c', 'op_ioctl.c', 'op_names.c', 'open.c', 'options.c',
  'references.c', 'remount.c', 'requests.c', 'restart.c', 'session.c', 'source.c',
  'workers.c',
  dependencies: [clients_dep, fuse_dep],
  install: true, install_dir: get_option('sbindir'))

executable('umount.fuse.ucfs', 'log.c', 'mountpoint.c', 'namespace.c', 'umount.c',
  dependencies: ucfs_dep,
  install: true, install_dir: get_option('sbindir'))
