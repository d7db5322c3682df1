# Builds any version of Lua from the current directory into OUT.
OUT = /tmp/lua
OBJECTS = $(patsubst %.c,$(OUT)/%.o,$(sort $(wildcard *.c)))

$(OUT)/lua: $(OBJECTS)
	gcc -o $@ $^ -lm

$(OUT)/%.o: %.c | $(OUT)
	gcc -w -c -o $@ $<

$(OUT):
	mkdir $@
