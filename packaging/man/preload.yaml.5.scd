preload.yaml(5)

# NAME

preload.yaml - configuration of the preload daemon

# DESCRIPTION

*preload*(8) reads _@SYSCONF_DIR@/preload.yaml_, and then _@SYSCONF_DIR@/preload.yaml.d/\*.yaml_ in
order of name. A later file overrides key by key, and replaces a list whole. For a user other than
root, the files are in _~/.config/preload_.

Every key is optional, and an unknown one is an error. *preload --check-config* prints what would be
in effect, and *preloadctl reload* applies it. As root, preload refuses a file that an ordinary user
could have changed, unless *-c* named it.

Sizes are bytes, or have a unit such as *MiB* or *MB*. In a list of prefixes, the first that matches a
path decides, *!* rejects, and a path that none matches is accepted.

# KEYS

; reference.sh puts the keys here.

# EXAMPLE

```
model: {cycle: 10}
system:
  exeprefix: ["!/usr/sbin/", "!/tmp/"]
apps:
  always: [firefox]
  never: ["/opt/backup/*"]
shadow: [naive, classic]
plugins:
  classic: {plugin: markov, estimator: thesis}
```

# MOVING FROM PRELOAD.CONF

While _preload.yaml_ is missing or is the unchanged sample, the _preload.conf_ of preload 0.6.4 is read in its
place, with the meanings and defaults that it had. An unknown key there is a warning. To convert it:

```
preload --check-config >preload.yaml
install -m 644 preload.yaml @SYSCONF_DIR@/
```

# FILES

_@DATA_DIR@/preload/preload.yaml_
	A sample that explains each key.

_@DATA_DIR@/preload/preload.schema.json_
	A JSON Schema, for editors.

# SEE ALSO

*preload*(8), *preloadctl*(1)
