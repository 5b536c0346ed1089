test('recognise',
  executable('test_recognise', 'test_recognise.c',
    c_args: '-DSAMPLES="@0@"'.format(meson.project_source_root() / 'tests/fixtures/proxies'),
    dependencies: [cmocka, ucfs_private_dep]))
