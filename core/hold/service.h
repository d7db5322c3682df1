/* The holding process. It runs the holder plugin without privilege, and does nothing else, so that
 * no user's bytes are mapped in a root process. It ends when the daemon closes its socket. */
#pragma once

/* Takes the place of main(): see HOLDER_PROCESS_NAME. */
int holder_service_main(int argc, char **argv);
