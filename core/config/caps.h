/* What a configuration may hold. Each is far above real use, and together they bound the time and
 * memory that loading takes. docs/configuration.md lists them. */
#pragma once

enum {
    CONFIG_MAX_FILE_BYTES = 1 << 20,
    CONFIG_MAX_DEPTH = 16,
    CONFIG_MAX_NODES = 50000, /* keys and values in one file, with aliases expanded */
    CONFIG_MAX_TEXT_BYTES = 4096,
    CONFIG_MAX_LIST_ITEMS = 4096,
    CONFIG_MAX_INSTANCES = 64, /* in one list, and labels under `plugins` */
    CONFIG_MAX_DROP_INS = 256,
    CONFIG_MAX_DROP_IN_BYTES = 2 << 20, /* in all */
};
