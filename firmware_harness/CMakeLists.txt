# cmake -S firmware_harness -B build --toolchain toolchains/stm32f405.cmake \
#     -DTSARM_TREE=/a/generated/tree -DTSARM_RECORDING=/a/recording.bin
# Without a toolchain file it builds the Linux program for this machine.
cmake_minimum_required(VERSION 3.15)
project(tsarm_harness C)

set(TSARM_TREE "" CACHE PATH "A tree from tsarm generate")
set(TSARM_RECORDING "" CACHE FILEPATH "Bare metal: recording.bin from tsarm bench --out")
if(EXISTS "${TSARM_TREE}/manifest.json")
  file(READ "${TSARM_TREE}/manifest.json" manifest)
endif()
if(NOT "${manifest}" MATCHES "\"include/([A-Za-z0-9_]+)_config[.]h\"")
  message(FATAL_ERROR "Set TSARM_TREE to a folder that tsarm generate wrote")
endif()
set(prefix ${CMAKE_MATCH_1})
string(TOUPPER ${prefix} macro_prefix)
file(READ "${TSARM_TREE}/include/${prefix}_config.h" config)
if(config MATCHES "_REVISION ([0-9]+)")
  set(revision ${CMAKE_MATCH_1})
elseif(config MATCHES "_LAYOUT ") # the first two releases did not state their revision
  set(revision 2)
else()
  set(revision 1)
endif()

add_compile_options(-Os -fstack-usage)
if(TSARM_ARCHIVE) # the same tree, already compiled with this toolchain
  add_library(${prefix} INTERFACE)
  target_include_directories(${prefix} INTERFACE "${TSARM_TREE}/include")
  target_link_libraries(${prefix} INTERFACE "${TSARM_ARCHIVE}" m)
else()
  add_subdirectory("${TSARM_TREE}" tsarm)
endif()

function(add_replay name)
  add_executable(${name} replay.c ${ARGN})
  target_compile_definitions(${name} PRIVATE TREE_PREFIX=${prefix} TREE_HEADER=<${prefix}.h>
    TREE_MAX_SATELLITES=${macro_prefix}_MAX_SATELLITES TREE_REVISION=${revision})
  target_compile_options(${name} PRIVATE -Wall -Wextra -Wconversion -Wshadow -Werror)
  target_link_libraries(${name} ${prefix})
endfunction()

if(NOT CMAKE_SYSTEM_NAME STREQUAL Generic)
  add_replay(replay linux/main.c)
  target_link_options(replay PRIVATE -static -pthread)
  return()
endif()

# `platform` is board or qemu. A toolchain file with no BOARD_SCRIPT has only the second.
function(add_image name script platform)
  if(CMAKE_SYSTEM_PROCESSOR STREQUAL riscv)
    add_replay(${name}.elf riscv/${platform}.c ${ARGN})
  else()
    add_replay(${name}.elf cortex_m/startup.c cortex_m/${platform}.c ${ARGN})
    target_compile_definitions(${name}.elf PRIVATE ${BOARD_FAMILY} QEMU_MHZ=${QEMU_MHZ}U)
    target_link_options(${name}.elf PRIVATE --specs=nano.specs)
  endif()
  target_link_directories(${name}.elf PRIVATE cortex_m riscv)
  target_link_options(${name}.elf PRIVATE -T${script} -nostartfiles -Wl,--gc-sections)
  add_custom_command(TARGET ${name}.elf POST_BUILD
    COMMAND ${CMAKE_OBJCOPY} -O binary ${name}.elf ${name}.bin)
endfunction()

# Never run: its size is the footprint, whether or not that fits.
if(BOARD_SCRIPT)
  add_image(footprint unlimited.ld board)
else()
  add_image(footprint unlimited.ld qemu)
endif()

# Never run either: it also holds every function of the tree's headers, to bound the stack of each.
if(TSARM_ENTRY_POINTS)
  add_image(everything unlimited.ld qemu)
  list(TRANSFORM TSARM_ENTRY_POINTS PREPEND -Wl,--undefined=)
  target_link_options(everything.elf PRIVATE ${TSARM_ENTRY_POINTS})
  get_directory_property(targets DIRECTORY "${TSARM_TREE}" BUILDSYSTEM_TARGETS)
  foreach(target ${targets})
    get_target_property(type ${target} TYPE)
    if(type STREQUAL STATIC_LIBRARY)
      target_link_libraries(everything.elf ${target})
    endif()
  endforeach()
endif()

if(TSARM_RECORDING)
  enable_language(ASM)
  configure_file("${TSARM_RECORDING}" embedded.bin COPYONLY)
  set_source_files_properties(cortex_m/recording.S PROPERTIES
    COMPILE_DEFINITIONS RECORDING="embedded.bin" OBJECT_DEPENDS "${CMAKE_CURRENT_BINARY_DIR}/embedded.bin")
  add_image(qemu ${QEMU_SCRIPT} qemu cortex_m/recording.S)
  if(BOARD_SCRIPT)
    add_image(board ${BOARD_SCRIPT} board cortex_m/recording.S)
  endif()
endif()
