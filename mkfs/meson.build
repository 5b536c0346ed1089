# Tests drive reshaping on simulated disks, so it is a library too.
tools_dep = declare_dependency(
  link_with: static_library('tools', 'device_set.c', 'reshape.c', 'say.c',
    dependencies: offline_dep),
  include_directories: '.',
  dependencies: offline_dep)

executable('mkfs.ucfs', 'erase.c', 'mkfs.c',
  dependencies: tools_dep, install: true, install_dir: get_option('sbindir'))

executable('fsck.ucfs', 'check.c', 'dump.c', 'fsck.c', 'problem.c', 'repair.c',
  dependencies: tools_dep, install: true, install_dir: get_option('sbindir'))
