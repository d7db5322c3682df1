# With no dependency on `api`, these see only the old header beside them.
foreach name : ['oldfetcher', 'oldpredictor', 'oldscanner']
  shared_module(name, name + '.c', name_prefix: '')
endforeach
