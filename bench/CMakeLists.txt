add_library(driver SHARED driver.c)
target_link_libraries(driver PRIVATE events)
