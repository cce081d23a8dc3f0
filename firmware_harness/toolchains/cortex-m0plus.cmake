set(CPU_FLAGS "-mcpu=cortex-m0plus")
set(QEMU_SCRIPT microbit.ld)
set(QEMU_MHZ 16)
include(${CMAKE_CURRENT_LIST_DIR}/bare-metal.cmake)
