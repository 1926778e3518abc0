name: hpp
