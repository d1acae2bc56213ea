/* Fits QEMU's mps2-an385 and microbit. The link command sets ram_bytes, and may set arena_bytes. */
ENTRY(reset)

SECTIONS {
  . = 0;
  .text : { KEEP(*(.vectors)) *(.text*) *(.rodata*) }
  .ARM.extab : { *(.ARM.extab*) }
  .ARM.exidx : { __exidx_start = .; *(.ARM.exidx*) __exidx_end = .; }
  .init_array : ALIGN(4) {
    constructors_begin = .;
    KEEP(*(SORT_BY_INIT_PRIORITY(.init_array.*))) KEEP(*(.init_array))
    constructors_end = .;
  }
  data_image = ALIGN(8);

  .data 0x20000000 : AT(data_image) { data_begin = .; *(.data*) data_end = .; }
  .bss (NOLOAD) : { bss_begin = .; *(.bss*) *(COMMON) bss_end = .; }
  .arena (NOLOAD) : ALIGN(64) { arena_begin = .; . += DEFINED(arena_bytes) ? arena_bytes : 0; arena_end = .; }
  stack_top = 0x20000000 + ram_bytes;
}
