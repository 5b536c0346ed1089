# Every NAME.SECTION.scd here becomes a man page. Without scdoc, none is built.
scdoc = find_program('scdoc', required: false, native: true)
if not scdoc.found()
  subdir_done()
endif

sources = run_command('find', '.', '-name', '*.scd', '-printf', '%f\n', check: true)
foreach source : sources.stdout().split()
  page = source.substring(0, -4)
  custom_target(page,
    input: source,
    output: page,
    command: scdoc,
    feed: true,
    capture: true,
    install: true,
    install_dir: get_option('mandir') / 'man' + page.split('.')[-1])
endforeach
