/* Arrays that are indexed by the id of an app or a file, and grow as ids are given out. */
#pragma once

#include <glib.h>

/* The element, which is all zeros if it is new. The array must be one that clears its elements.
 * They move when it grows. */
static inline void *array_by_id(GArray *array, guint id)
{
    if (id >= array->len)
        g_array_set_size(array, id + 1);
    return array->data + (gsize)id * g_array_get_element_size(array);
}
