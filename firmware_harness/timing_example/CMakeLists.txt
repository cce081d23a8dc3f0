# cmake -S firmware_harness/timing_example -B build -DTSARM_TREE=/a/generated/tree
# builds `play RECORDING` for this machine. For an STM32F405 under QEMU, add
#     -DTSARM_RECORDING=/a/recording --toolchain $PWD/firmware_harness/toolchains/stm32f405.cmake
cmake_minimum_required(VERSION 3.15)
project(timing_example C)

set(TSARM_TREE "" CACHE PATH "A tree from tsarm generate, with the default prefix")
set(TSARM_RECORDING "" CACHE FILEPATH "Bare metal: the epochs to play, as play.c describes them")
add_compile_options(-Os)
add_subdirectory("${TSARM_TREE}" tsarm)

add_executable(play play.c "${TSARM_TREE}/example/raw_timing.c")
target_include_directories(play PRIVATE "${TSARM_TREE}/example")
target_compile_options(play PRIVATE -Wall -Wextra -Wconversion -Wshadow -Werror)
target_link_libraries(play tsarm)

if(CMAKE_SYSTEM_NAME STREQUAL Generic)
  enable_language(ASM)
  target_sources(play PRIVATE ../cortex_m/startup.c ../cortex_m/qemu.c ../cortex_m/recording.S)
  set_source_files_properties(../cortex_m/recording.S PROPERTIES
    COMPILE_DEFINITIONS RECORDING="${TSARM_RECORDING}" OBJECT_DEPENDS "${TSARM_RECORDING}")
  target_compile_definitions(play PRIVATE QEMU_MHZ=${QEMU_MHZ}U)
  target_link_directories(play PRIVATE ../cortex_m)
  target_link_options(play PRIVATE -T${QEMU_SCRIPT} -nostartfiles --specs=nano.specs -Wl,--gc-sections)
else()
  target_sources(play PRIVATE ../linux/main.c)
  target_link_options(play PRIVATE -pthread)
endif()
