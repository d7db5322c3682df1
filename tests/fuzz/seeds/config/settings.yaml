model: {cycle: 0.5, minsize: 2MiB, memtotal: -10}
system:
  doscan: yes
  exeprefix: &p
    - !/usr/sbin/
    - /usr/
  mapprefix: *p
fetch: {order: block}
apps: {never: ["*.sh", vi]}
fetcher: puller
