/* Reads every attribute and dataset of an HDF5 file with the system's libhdf5, as a C program
 * would: strings as C strings, and all else in its native type. Prints the path of each, and
 * ends at the first that fails. */

#include <hdf5.h>
#include <stdio.h>
#include <stdlib.h>

static hid_t checked(hid_t result) {
    if (result < 0) {
        exit(1);
    }
    return result;
}

static hid_t memory_type(hid_t stored) {
    if (H5Tget_class(stored) != H5T_STRING) {
        return checked(H5Tget_native_type(stored, H5T_DIR_DEFAULT));
    }
    /* The library does not convert between character sets, nor from fixed to variable lengths. */
    hid_t c_string = checked(H5Tcopy(H5T_C_S1));
    size_t size = H5Tis_variable_str(stored) ? H5T_VARIABLE : H5Tget_size(stored) + 1;
    checked(H5Tset_size(c_string, size));
    checked(H5Tset_cset(c_string, H5Tget_cset(stored)));
    return c_string;
}

static void *buffer_for(hid_t type, hid_t space) {
    return calloc(checked(H5Sget_simple_extent_npoints(space)) + 1, H5Tget_size(type));
}

static herr_t read_attribute(hid_t owner, const char *name, const H5A_info_t *info, void *path) {
    printf("%s@%s\n", (const char *)path, name);
    hid_t attribute = checked(H5Aopen(owner, name, H5P_DEFAULT));
    hid_t type = memory_type(checked(H5Aget_type(attribute)));
    return H5Aread(attribute, type, buffer_for(type, H5Aget_space(attribute)));
}

static herr_t read_object(hid_t file, const char *path, const H5L_info_t *info, void *unused) {
    printf("%s\n", path);
    hid_t object = checked(H5Oopen(file, path, H5P_DEFAULT));
    if (H5Iget_type(object) == H5I_DATASET) {
        hid_t type = memory_type(checked(H5Dget_type(object)));
        void *buffer = buffer_for(type, H5Dget_space(object));
        checked(H5Dread(object, type, H5S_ALL, H5S_ALL, H5P_DEFAULT, buffer));
    }
    return H5Aiterate2(object, H5_INDEX_NAME, H5_ITER_INC, NULL, read_attribute, (void *)path);
}

int main(int count, char **arguments) {
    hid_t file = checked(count == 2 ? H5Fopen(arguments[1], H5F_ACC_RDONLY, H5P_DEFAULT) : -1);
    checked(read_object(file, "/", NULL, NULL));
    checked(H5Lvisit(file, H5_INDEX_NAME, H5_ITER_INC, read_object, NULL));
    return 0;
}
