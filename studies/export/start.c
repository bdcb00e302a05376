/* Starts a program on QEMU's mps2-an386, a Cortex-M4F. Newlib's _start does the rest, through semihosting. */

extern void _start(void);
extern void _exit(int status);

static void reset(void)
{
    *(volatile unsigned *)0xE000ED88 |= 0xFu << 20; /* CPACR: the FPU is off after a reset. */
    __asm volatile("dsb\n isb");
    _start();
}

static void fault(void)
{
    _exit(99);
}

/* The first stack, and the handlers of reset, NMI and hard fault. */
__attribute__((section(".vectors"), used)) static void (*const vectors[])(void) = {
    (void (*)(void))0x20400000, reset, fault, fault};
