test('recognise',
  executable('test_recognise', 'test_recognise.c',
    c_args: '-DSAMPLES="@0@"'.format(meson.project_source_root() / 'tests/fixtures/proxies'),
    dependencies: [cmocka, ucfs_private_dep]))

test('reshape_cuts',
  executable('test_reshape_cuts', 'test_reshape_cuts.c', dependencies: [tools_dep, testing_dep]),
  timeout: 300)

executable('contradict', 'contradict.c', dependencies: ucfs_private_dep)
