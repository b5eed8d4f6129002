// What the fuzzer's two halves offer each other.
#pragma once

#include <stdio.h>
#include <stdlib.h>

#include "bench.h"
#include "core.h"

#define PROMISE(condition, words)                           \
    do {                                                    \
        if (!(condition)) {                                 \
            fprintf(stderr, "broken promise: %s\n", words); \
            abort();                                        \
        }                                                   \
    } while (0)

// ---- referee.c
void referee_start(void);
// Checks the pins against what the host has allowed.
void referee_check(void);
uint16_t referee_crc(const uint8_t *bytes, size_t count);
uint8_t referee_next_sequence(void);
uint32_t referee_hellos(void);

// ---- boards/native/board.c
void native_start(uint64_t cycle, uint64_t start_ticks, uint32_t baud, uint32_t boot_id);
