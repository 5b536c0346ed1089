subdir('bench')

cmocka = dependency('cmocka', required: get_option('tests'))
if cmocka.found()
  subdir('crash')
  subdir('unit')
  subdir('device')
  subdir('cli')
  subdir('compat')
  subdir('plugin')
  subdir('fuzz')
  subdir('mount')
  subdir('tools')
endif
