subdir('mount')
subdir('cli')
subdir('bench')
subdir('system')
