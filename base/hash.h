/* The hash behind the in-memory tables. */
#pragma once

#include <stddef.h>
#include <stdint.h>

uint32_t hash_bytes(const void *bytes, size_t length);
