/* cmocka, with the headers that it expects before it. */
#pragma once

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#define MIB ((guint64)1 << 20)
#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)
