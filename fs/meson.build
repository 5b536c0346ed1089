subdir('mount')
subdir('cli')
subdir('system')
