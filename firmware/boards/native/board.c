// The virtual board: ideal hardware for the core, stepped from one moment of interest to the next.
#include <string.h>

#include "bench.h"
#include "core.h"

#define NEVER UINT64_MAX
#define TICK_CYCLES (CYCLES_PER_SECOND / 1000)
#define MAIN_LOOP_CYCLES 160

uint32_t native_baud;
uint8_t native_storage[STORAGE_BYTES];

// What can happen next, each with the cycle at which it will. Lines come first.
enum { TRIGGER = LINE_COUNT, SAMPLE, RECEIVED, SENT, TICK, SERVICE, POLL, HAPPENINGS };
static uint64_t due[HAPPENINGS], now;

static bool line_levels[LINE_COUNT], input_levels[INPUT_COUNT], watched[INPUT_COUNT];
static uint16_t dac_values[DAC_COUNT];
static uint32_t made_ticks[LINE_COUNT];
static uint8_t lines_made, byte_on_wire;

static struct trigger_edge {
    bool level, reverse;
    uint16_t reverse_ticks;
} trigger;

static struct {
    uint8_t channels, channel;
    uint64_t scan_cycle, period_cycles;
} analog;

uint64_t chip_cycle(void) { return now; }

static uint64_t device_cycle(void) { return now - (uint64_t)bench_clock_origin; }

uint32_t board_ticks(void) { return (uint32_t)(device_cycle() / CYCLES_PER_TICK); }

// The cycle at which that tick begins, or now if it has.
static uint64_t cycle_of(uint32_t ticks) {
    int32_t wait = (int32_t)(ticks - board_ticks());
    if (wait <= 0) return now;
    return now - device_cycle() % CYCLES_PER_TICK + (uint64_t)wait * CYCLES_PER_TICK;
}

// Nothing interrupts anything here.
void board_lock(void) {}
void board_unlock(void) {}

static uint64_t after_one_byte(void) { return now + (10 * CYCLES_PER_SECOND - 1) / BAUD + 1; }

static void send_next(void) {
    due[SENT] = core_on_send_ready(&byte_on_wire) ? after_one_byte() : NEVER;
}

void board_keep_sending(void) {
    if (due[SENT] == NEVER) send_next();
}

void chip_bytes_waiting(void) {
    if (due[RECEIVED] == NEVER && bench_has_byte()) due[RECEIVED] = after_one_byte();
}

void board_read_name(uint8_t name[NAME_BYTES]) { memcpy(name, native_storage, NAME_BYTES); }
void board_write_name(const uint8_t name[NAME_BYTES]) { memcpy(native_storage, name, NAME_BYTES); }

uint32_t board_line_set(uint8_t line, bool level) {
    bench_drive(line == LINE_SYNC ? PROBE_SYNC : PROBE_OUT0 + line, level, now);
    return board_ticks();
}

uint32_t board_dac_set(const uint16_t values[DAC_COUNT]) {
    for (int channel = 0; channel < DAC_COUNT; channel++) {
        bench_drive(PROBE_DAC0 + channel, values[channel], now);
    }
    return board_ticks();
}

void board_line_at(uint8_t line, bool level, uint32_t ticks) {
    line_levels[line] = level;
    due[line] = cycle_of(ticks);
}

void board_dac_at(const uint16_t values[DAC_COUNT], uint32_t ticks) {
    memcpy(dac_values, values, sizeof dac_values);
    due[LINE_DAC] = cycle_of(ticks);
}

void board_line_cancel(uint8_t line) { due[line] = NEVER; }
uint8_t board_lines_made(void) { return lines_made; }

uint32_t board_line_take_time(uint8_t line) {
    lines_made &= (uint8_t)~(1u << line);
    return made_ticks[line];
}

void board_trigger_set(bool level) { bench_drive(PROBE_TRIGGER, level, now); }

bool board_trigger_at(bool level, uint16_t ticks, bool reverse, uint16_t reverse_ticks) {
    int16_t wait = (int16_t)(ticks - board_ticks());
    if (wait <= 0) return false;
    trigger = (struct trigger_edge){level, reverse, reverse_ticks};
    due[TRIGGER] = cycle_of(board_ticks() + (uint32_t)wait);
    return true;
}

static void make_trigger_edge(void) {
    board_trigger_set(trigger.level);
    if (!trigger.reverse) {
        core_on_trigger_edge();
    } else if (!board_trigger_at(!trigger.level, trigger.reverse_ticks, false, 0)) {
        core_on_trigger_missed();
    }
}

bool board_input_watch(uint8_t input, bool watch, bool pull_up) {
    if (!bench_is_driven(PROBE_IN0 + input)) input_levels[input] = pull_up;
    watched[input] = watch;
    return input_levels[input];
}

void chip_input_changed(int input, bool level) {
    if (level == input_levels[input]) return;
    input_levels[input] = level;
    if (!watched[input]) return;
    core_on_input((uint8_t)input, level, true, (uint16_t)board_ticks());
    due[SERVICE] = now;
}

bool board_analog_start(uint8_t channels, uint32_t first_ticks, uint32_t period_ticks) {
    if (cycle_of(first_ticks) == now) return false;
    analog.channels = channels;
    analog.channel = 0;
    analog.period_cycles = (uint64_t)period_ticks * CYCLES_PER_TICK;
    due[SAMPLE] = analog.scan_cycle = cycle_of(first_ticks);
    return true;
}

void board_analog_stop(void) { due[SAMPLE] = NEVER; }

static void take_sample(void) {
    while (!(analog.channels >> analog.channel & 1)) analog.channel++;
    core_on_sample((uint16_t)(bench_analog(analog.channel++, now) << 6));
    if (analog.channels >> analog.channel) {
        due[SAMPLE] = now + ANALOG_SPACING_TICKS * CYCLES_PER_TICK;
    } else {
        analog.channel = 0;
        due[SAMPLE] = analog.scan_cycle += analog.period_cycles;
    }
}

static void make_edge(uint8_t line) {
    made_ticks[line] =
        line == LINE_DAC ? board_dac_set(dac_values) : board_line_set(line, line_levels[line]);
    lines_made |= (uint8_t)(1u << line);
    due[SERVICE] = now;
}

static void happen(int what) {
    due[what] = NEVER;
    switch (what) {
    case TRIGGER: make_trigger_edge(); break;
    case SAMPLE: take_sample(); break;
    case RECEIVED:
        core_on_received(bench_take_byte());
        chip_bytes_waiting();
        break;
    case SENT:
        bench_put_byte(byte_on_wire);
        send_next();
        break;
    case TICK:
        due[TICK] = now + TICK_CYCLES;
        core_service(true);
        break;
    case SERVICE: core_service(false); break;
    case POLL:
        if (core_poll()) due[POLL] = now + MAIN_LOOP_CYCLES;
        return;
    default: make_edge((uint8_t)what);
    }
    if (due[POLL] == NEVER) due[POLL] = now + MAIN_LOOP_CYCLES;
}

uint64_t bench_run(uint64_t until_cycle) {
    while (!bench_is_full()) {
        int next = 0;
        for (int what = 1; what < HAPPENINGS; what++) {
            if (due[what] < due[next]) next = what;
        }
        if (due[next] > until_cycle) return now = until_cycle > now ? until_cycle : now;
        now = due[next];
        happen(next);
    }
    return now;
}

// The core cannot be started twice: a reset is a fresh copy of this library.
void native_start(uint64_t cycle, uint64_t start_ticks, uint32_t baud, uint32_t boot_id) {
    for (int what = 0; what < HAPPENINGS; what++) due[what] = NEVER;
    due[TICK] = now = cycle;
    // The core counts the wraps of the 32-bit time that it sees, so it is shown each of them.
    for (uint64_t ticks = 0;; ticks += INT32_MAX) {
        if (ticks > start_ticks) ticks = start_ticks;
        bench_clock_origin = (int64_t)cycle - (int64_t)ticks * CYCLES_PER_TICK;
        clock_update();
        if (ticks == start_ticks) break;
    }
    native_baud = baud;
    board_trigger_set(false);
    board_line_set(LINE_SYNC, false);
    core_start(boot_id, cycle ? RESET_CAUSE_EXTERNAL : RESET_CAUSE_POWER_ON);
}
