sbindir = get_option('prefix') / get_option('sbindir')

# mount(8) and umount(8) look for their helpers in /sbin alone, so link to ours from there. A user
# who may write the prefix but not /sbin is installing for themselves, and gets no links.
helper_dir = get_option('helper_dir')
is_personal = run_command('sh', '-c',
  'p=$1; until [ -e "$p" ]; do p=$(dirname "$p"); done; [ -w "$p" ] && [ ! -w "$2" ]',
  'sh', get_option('prefix'), helper_dir, check: false).returncode() == 0

install_symlink('mount.fuse.ucfs', pointing_to: 'mount.ucfs', install_dir: sbindir)
if helper_dir != '' and not is_personal and sbindir not in [helper_dir, '/usr' + helper_dir]
  foreach helper : ['mount.ucfs', 'mount.fuse.ucfs', 'umount.fuse.ucfs', 'mkfs.ucfs', 'fsck.ucfs']
    install_symlink(helper, pointing_to: sbindir / helper, install_dir: helper_dir)
  endforeach
endif

# udev and systemd read these directories under both /usr and /usr/local.
configure_file(input: '69-ucfs.rules.in', output: '@BASENAME@',
  configuration: {'SBINDIR': sbindir},
  install_dir: 'lib/udev/rules.d')
foreach proxy : ['squid', 'nginx', 'apache2', 'apache-htcacheclean']
  install_data('after-mount.conf', rename: 'ucfs.conf',
    install_dir: 'lib/systemd/system' / proxy + '.service.d')

  # This one does nothing until the operator copies it.
  preload = configure_file(input: proxy == 'squid' ? 'preload-squid.conf.in' : 'preload.conf.in',
    output: proxy + '-preload.conf',
    configuration: {'LIBDIR': get_option('prefix') / get_option('libdir')})
  install_data(preload, rename: 'ucfs-preload.conf',
    install_dir: get_option('datadir') / 'ucfs/preload' / proxy + '.service.d')
endforeach

# Apache needs none: its files hold the Referer.
foreach proxy, user : {'squid': 'proxy', 'nginx': 'www-data'}
  configure_file(input: 'hints.service.in', output: 'ucfs-hints-' + proxy + '.service',
    configuration: {
      'PROXY': proxy,
      'USER': user,
      'BINDIR': get_option('prefix') / get_option('bindir'),
    },
    install_dir: 'lib/systemd/system')
endforeach

completions = get_option('datadir') / 'bash-completion/completions'
install_data('completion.bash', rename: 'mkfs.ucfs', install_dir: completions)
foreach program : ['fsck.ucfs', 'mount.ucfs', 'ucfs-bench']
  install_symlink(program, pointing_to: 'mkfs.ucfs', install_dir: completions)
endforeach
