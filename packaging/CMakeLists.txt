include(GNUInstallDirs)

add_executable(describe describe.c)
target_link_libraries(describe PRIVATE config)
foreach(name shelflife.ini shelflife.1)
  add_custom_command(OUTPUT ${name} DEPENDS describe ${name}.in VERBATIM
                     COMMAND describe ${name} < ${CMAKE_CURRENT_SOURCE_DIR}/${name}.in > ${name})
endforeach()
add_custom_target(descriptions ALL DEPENDS shelflife.ini shelflife.1)

set(root ${PROJECT_SOURCE_DIR})
set(built ${CMAKE_CURRENT_BINARY_DIR})
install(TARGETS shelflife)
install(FILES ${built}/shelflife.1 DESTINATION ${CMAKE_INSTALL_MANDIR}/man1)
install(FILES ${built}/shelflife.ini ${root}/monitoring/alerts.yml ${root}/monitoring/dashboard.json
        DESTINATION ${CMAKE_INSTALL_DATADIR}/shelflife)
install(FILES ${root}/README.md TYPE DOC)
install(DIRECTORY ${root}/docs ${root}/examples TYPE DOC PATTERN __pycache__ EXCLUDE)

# Only the package writes to /etc, since only dpkg knows to keep what an operator has changed there.
install(FILES ${built}/shelflife.ini DESTINATION /etc/shelflife COMPONENT settings EXCLUDE_FROM_ALL)
set(CPACK_INSTALL_CMAKE_PROJECTS
    "${PROJECT_BINARY_DIR};shelflife;ALL;/;${PROJECT_BINARY_DIR};shelflife;settings;/")

set(CPACK_GENERATOR DEB)
set(CPACK_PACKAGE_CONTACT "The Shelflife project")
set(CPACK_PACKAGE_DESCRIPTION_SUMMARY "vector retrieval for catalogs that Kafka keeps changing")
set(CPACK_DEBIAN_PACKAGE_DESCRIPTION "Shelflife consumes activations and expiries from Kafka, keeps a
proximity graph that deletes and repairs itself, and answers top-K queries
over HTTP.")
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SECTION database)
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
# These two must be newer than their symbols alone would say.
set(CPACK_DEBIAN_PACKAGE_DEPENDS "libmicrohttpd12 (>= 0.9.75), librdkafka1 (>= 2.0)")
set(CPACK_DEBIAN_PACKAGE_SUGGESTS "curl, dataset-fashion-mnist, kcat")
file(GLOB CPACK_DEBIAN_PACKAGE_CONTROL_EXTRA debian/*)
set(CPACK_DEBIAN_PACKAGE_CONTROL_STRICT_PERMISSION ON)
set(CPACK_STRIP_FILES ON)
set(CPACK_OUTPUT_CONFIG_FILE ${PROJECT_BINARY_DIR}/CPackConfig.cmake)
include(CPack)
