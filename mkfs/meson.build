# Tests drive reshaping on simulated disks, so it is a library too.
offline_dep = declare_dependency(
  link_with: static_library('offline', 'reshape.c', 'roster.c', 'say.c',
    dependencies: ucfs_private_dep),
  include_directories: '.',
  dependencies: ucfs_private_dep)

executable('mkfs.ucfs', 'erase.c', 'mkfs.c',
  dependencies: offline_dep, install: true, install_dir: get_option('sbindir'))

executable('fsck.ucfs',
  'check.c', 'check_clusters.c', 'check_tree.c', 'dump.c', 'fsck.c', 'problem.c', 'repair.c',
  dependencies: offline_dep, install: true, install_dir: get_option('sbindir'))
