faults = [
  'entryless',
  'failing',
  'misnamed',
  'newer',
  'noisy',
  'shorter',
  'stillborn',
  'unresolved',
]
foreach name : faults
  shared_module(name, 'faulty.c',
    name_prefix: '',
    c_args: ['-DNAME="@0@"'.format(name), '-DFAULT_' + name],
    dependencies: api,
  )
endforeach

shared_module('dawdling', 'dawdling.c', name_prefix: '', dependencies: api)
shared_module('refusing', 'refusing.c', name_prefix: '', dependencies: api)
shared_module('stalling', 'stalling.c', name_prefix: '', dependencies: api)
shared_module('stopping', 'stopping.c', name_prefix: '', dependencies: api)
