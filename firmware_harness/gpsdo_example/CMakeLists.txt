# The tree's example GPSDO and its simulated board, for an STM32F405 under QEMU:
# cmake -S firmware_harness/gpsdo_example -B build -DTSARM_TREE=/a/generated/tree \
#     --toolchain $PWD/firmware_harness/toolchains/stm32f405.cmake
cmake_minimum_required(VERSION 3.15)
project(gpsdo_example C)

set(TSARM_TREE "" CACHE PATH "A tree from tsarm generate, with the default prefix")
add_compile_options(-Os)
add_subdirectory("${TSARM_TREE}" tsarm)

set(example "${TSARM_TREE}/example")
add_executable(gpsdo.elf main.c ${example}/gpsdo.c ${example}/gpsdo_simulation.c
  ../cortex_m/startup.c ../cortex_m/qemu.c)
target_include_directories(gpsdo.elf PRIVATE ${example})
target_compile_definitions(gpsdo.elf PRIVATE BARE_METAL QEMU_MHZ=${QEMU_MHZ}U)
target_compile_options(gpsdo.elf PRIVATE -Wall -Wextra -Wconversion -Wshadow -Werror)
target_link_libraries(gpsdo.elf tsarm)
target_link_directories(gpsdo.elf PRIVATE ../cortex_m)
target_link_options(gpsdo.elf PRIVATE -T${QEMU_SCRIPT} -nostartfiles --specs=nano.specs -Wl,--gc-sections)
