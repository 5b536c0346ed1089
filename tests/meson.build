subdir('bench')

cmocka = dependency('cmocka', required: get_option('tests'))
if cmocka.found()
  subdir('crash')
  subdir('unit')
  subdir('cli')
  subdir('fuzz')
  subdir('mount')
  subdir('tools')
endif
