subdir('bench')

cmocka = dependency('cmocka', required: get_option('tests'))
if cmocka.found()
  subdir('unit')
  subdir('cli')
  subdir('crash')
  subdir('fuzz')
  subdir('tools')
endif
