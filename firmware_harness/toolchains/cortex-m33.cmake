set(CPU_FLAGS "-mcpu=cortex-m33 -mfpu=fpv5-sp-d16")
set(QEMU_SCRIPT mps2-an505.ld)
set(QEMU_MHZ 20)
include(${CMAKE_CURRENT_LIST_DIR}/bare-metal.cmake)
