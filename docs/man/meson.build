# NAME.SECTION.scd becomes a man page. Without scdoc, none is built.
scdoc = find_program('scdoc', required: false, native: true)
if not scdoc.found()
  subdir_done()
endif

pages = ['ucfs.1', 'ucfs-bench.1', 'libucfs.3', 'ucfs.7', 'mkfs.ucfs.8', 'fsck.ucfs.8', 'mount.ucfs.8']
aliases = {'mount.fuse.ucfs.8': 'mount.ucfs.8', 'umount.fuse.ucfs.8': 'mount.ucfs.8'}

foreach page : pages + aliases.keys()
  custom_target(page,
    input: aliases.get(page, page) + '.scd',
    output: page,
    command: scdoc,
    feed: true,
    capture: true,
    install: true,
    install_dir: get_option('mandir') / 'man' + page.split('.')[-1])
endforeach
