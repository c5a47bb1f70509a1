pkg_check_modules(CMOCKA REQUIRED IMPORTED_TARGET cmocka)

add_library(fixtures STATIC shop.c)
target_link_libraries(fixtures PUBLIC consumer PkgConfig::CMOCKA)

file(GLOB tests CONFIGURE_DEPENDS test_*.c)
foreach(source ${tests})
  get_filename_component(name ${source} NAME_WE)
  add_executable(${name} ${source})
  target_link_libraries(${name} PRIVATE fixtures config)
  add_test(NAME ${name} COMMAND ${name})
  set_tests_properties(${name} PROPERTIES TIMEOUT 600)
endforeach()

target_sources(test_model PRIVATE reference.c)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
  target_sources(test_kernels PRIVATE avx512_emulated.c)
  set_source_files_properties(avx512_emulated.c PROPERTIES COMPILE_OPTIONS -Wno-psabi)
endif()
