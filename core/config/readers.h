/* The two syntaxes. Each reader fills in the root of a document from its text. Only the main thread
 * uses it. */
#pragma once

#include "config/document.h"

gboolean yaml_read(Document *document, GError **error);
gboolean keyfile_read(Document *document, GError **error);
gboolean keyfile_detect(const Document *document);
