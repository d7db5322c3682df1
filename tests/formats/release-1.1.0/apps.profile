preload-profile 1
apps 3

app /opt/demo/apps/My%20Tools/caf%C3%A9
seen reads
read /opt/demo/apps/My%20Tools/caf%C3%A9 0 27552 0-3@5
read /opt/demo/apps/lib/libtool.so 7 1048576 0-255@11

app /opt/demo/apps/editor
seen reads
read /opt/demo/apps/editor 0 27552 0-3@2
name /opt/demo/apps/etc/editor.conf 13
read /opt/demo/apps/lib/libedit.so 4 1048576 0-255@8
read /opt/demo/apps/share/words.db 8 8388608 256-271@10 1024-1025@11

app /opt/demo/apps/viewer
seen reads
read /opt/demo/apps/lib/libview.so 4 2097152 0-511@6
list /opt/demo/apps/share/fonts 8
read /opt/demo/apps/share/fonts/a,%20"b".ttf 10 65536 0-15@11
read /opt/demo/apps/viewer 0 27552 0-3@2

end
