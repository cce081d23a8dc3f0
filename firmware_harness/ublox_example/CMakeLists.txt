# cmake -S firmware_harness/ublox_example -B build -DTSARM_TREE=/a/generated/tree \
#     --toolchain $PWD/firmware_harness/toolchains/stm32f405.cmake
cmake_minimum_required(VERSION 3.15)
project(ublox_example C)

set(TSARM_TREE "" CACHE PATH "A tree from tsarm generate, with the default prefix")
set(CRYSTAL_MHZ 8 CACHE STRING "Of the board's crystal")
add_compile_options(-Os)
add_subdirectory("${TSARM_TREE}" tsarm)

add_executable(example.elf main.c board.c)
target_compile_definitions(example.elf PRIVATE CRYSTAL_MHZ=${CRYSTAL_MHZ}U)
target_compile_options(example.elf PRIVATE -Wall -Wextra -Wconversion -Wshadow -Werror)
target_link_libraries(example.elf tsarm_ubx)
target_link_directories(example.elf PRIVATE ../cortex_m)
target_link_options(example.elf PRIVATE -Tstm32f405.ld -nostartfiles --specs=nano.specs -Wl,--gc-sections)
add_custom_command(TARGET example.elf POST_BUILD COMMAND ${CMAKE_OBJCOPY} -O binary example.elf example.bin)
