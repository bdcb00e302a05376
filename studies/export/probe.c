/* Stands between a self-test and its step, and prints the most instructions and stack that a step took.
 *
 * Under `-icount shift=0` an instruction lasts 1 ns, so a tick of SysTick's 25 MHz is 40 of them.
 */

#include <stdio.h>

#define SYSTICK ((volatile unsigned *)0xE000E010) /* Control, reload value and counter. */
#define TICKS 0xFFFFFFu
#define INSTRUCTIONS_PER_TICK 40u
#define PAINTED_WORDS 16384
#define PAINT 0xC5C5A3A3u

void REAL_STEP(void *memory, const void *in, void *out);

static unsigned most_ticks;
static unsigned most_words;

void WRAPPED_STEP(void *memory, const void *in, void *out)
{
    volatile unsigned *top;
    __asm volatile("mov %0, sp" : "=r"(top));
    for (int i = 1; i <= PAINTED_WORDS; ++i) {
        top[-i] = PAINT;
    }
    SYSTICK[1] = TICKS;
    SYSTICK[0] = 5;
    const unsigned before = SYSTICK[2];
    REAL_STEP(memory, in, out);
    const unsigned ticks = (before - SYSTICK[2]) & TICKS;
    int words = PAINTED_WORDS;
    while (words > 0 && top[-words] == PAINT) {
        --words;
    }
    most_ticks = ticks > most_ticks ? ticks : most_ticks;
    most_words = (unsigned)words > most_words ? (unsigned)words : most_words;
}

__attribute__((destructor)) static void report(void)
{
    printf("instructions %u stack %u\n", most_ticks * INSTRUCTIONS_PER_TICK, most_words * 4);
}
