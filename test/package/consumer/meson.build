project('consumer', 'cpp', default_options: ['cpp_std=c++17', 'warning_level=3', 'werror=true'])

foreach method : ['pkg-config', 'cmake']
  hardcap = dependency('hardcap', version: ['>=1.0', '<2'], method: method)
  test(method, executable('by_' + method, 'main.cpp', dependencies: hardcap))
endforeach
