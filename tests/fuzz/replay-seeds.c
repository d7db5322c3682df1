/* Stands in for libFuzzer: gives a target each file of a folder once. */
#include <glib.h>
#include <stdint.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);
__attribute__((weak)) int LLVMFuzzerInitialize(int *argc, char ***argv);

int main(int argc, char **argv)
{
    g_autoptr(GDir) seeds = argc == 2 ? g_dir_open(argv[1], 0, NULL) : NULL;
    guint count = 0;

    if (LLVMFuzzerInitialize)
        LLVMFuzzerInitialize(&argc, &argv);
    for (const char *name; seeds && (name = g_dir_read_name(seeds)); count++) {
        g_autofree char *path = g_build_filename(argv[1], name, NULL);
        g_autofree char *bytes = NULL;
        gsize length = 0;

        if (!g_file_get_contents(path, &bytes, &length, NULL))
            g_error("cannot read %s", path);
        LLVMFuzzerTestOneInput((const uint8_t *)bytes, length);
    }
    g_print("%u seeds\n", count);
    return count == 0;
}
